"""The whole job: fit a study, put questions to it, write the results."""
