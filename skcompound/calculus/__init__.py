"""Operations that keep validity: calibrating, combining, merging and error budgets."""
