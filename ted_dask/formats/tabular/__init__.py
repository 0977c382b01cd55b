"""Tables in which a column holds the trees."""
