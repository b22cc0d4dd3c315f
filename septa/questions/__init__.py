"""What a solver can be asked, posed once for all methods.

The modules here know no geometry, and serve any `Body`. The room `_layered` adds what needs a
stack.
"""
