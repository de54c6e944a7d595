"""What is known of the rover's motion without the base, and the rows that bring it into the model."""
