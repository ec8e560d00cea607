"""Tables and instruments' files in, as a dataset; tables out."""
