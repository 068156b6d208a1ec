name: window
task_size: null  # injections a task; from the campaign and the workers when null
