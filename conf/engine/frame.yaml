name: frame
task_size: null  # injections a task, rounded to whole frames
