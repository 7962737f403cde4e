"""Published methods with designs of their own: pick-freeze, Morris, and the paper's.

The paper is that of Kucherenko, Klymenko and Shah (2017).
"""
