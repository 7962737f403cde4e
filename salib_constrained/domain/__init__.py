"""Where inputs may lie and how to draw there. Never sees a model output."""
