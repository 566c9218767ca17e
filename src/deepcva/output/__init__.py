"""Results for people and programs: the run folder, the plots and the report."""
