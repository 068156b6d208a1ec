# c4 analyse: the settings of run, infer, fit and evaluate together. See docs/settings.md.
defaults:
  - asts
  - fitting
  - evaluate
  - training: fast
  - _self_
  - override campaign: lean

max_injections: 1000000  # the most that are made when the fit asks for more

survey: null  # a table with a row for each galaxy. Any setting may then name a column, as "rows.VCC={VCC}"
names: null  # the galaxies' names, such as "VCC{VCC}"; the table's column name or galaxy when null
min_sources: null  # leave out a galaxy whose catalogue has fewer sources to fit
trends: {}  # a fitted number: the column to fit it against, as trends.width=M_B or "trends.log_cutoff=log(SFR)"

training:
  library_rows: 40000

library:
  radii:
    law: bg21
