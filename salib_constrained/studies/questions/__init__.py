"""Step 3, the questions: each integrates a fit, corrects it and gives a budget."""
