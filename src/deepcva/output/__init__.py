"""Results for people and programs: the console, the run folder, the plots and the report."""
