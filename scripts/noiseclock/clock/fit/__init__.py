"""The clock model and its one least-squares fit. `solve.py` states what is minimised."""
