"""Stage 5: a position for every epoch, its uncertainty and its status, and what the user should know of them."""
