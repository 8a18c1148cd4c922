"""Whether an experiment will work in a room: link budgets, advice and pictures."""
