"""What release 0.1.0 saved and offered. These files are a record: never write them again."""
