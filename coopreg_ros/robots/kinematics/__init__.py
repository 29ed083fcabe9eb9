"""What makes each type of robot look like a linear plant."""
