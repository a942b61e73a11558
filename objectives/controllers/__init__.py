"""Control laws, as expressions over measurements, gains and their own states."""
