"""Day-ahead scheduling by operators who keep their data to themselves."""
