"""What a stored result was made from: the user's code and data, followed through everything that they use."""
