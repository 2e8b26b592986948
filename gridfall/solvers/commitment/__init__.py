"""Unit commitment for an hour or a day, with network cuts added as they are needed."""
