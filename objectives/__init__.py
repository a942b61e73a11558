"""What is tuned: problem files, plants, controllers, the compiled simulation and stability."""
