"""The pictures that a result can draw of itself. They load Matplotlib."""
