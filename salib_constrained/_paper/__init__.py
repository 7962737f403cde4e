"""The methods of Kucherenko, Klymenko and Shah (2017), which need no surrogate."""
