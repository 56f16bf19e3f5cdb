"""Effects that are made of several averaged ones."""
