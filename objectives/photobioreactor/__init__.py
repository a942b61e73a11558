"""pH control of a tubular photobioreactor: transport equations, with a solver of their own."""
