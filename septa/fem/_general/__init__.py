"""The whole equation, on any body: its weak form, Newton's method and the march in time.

A stack and a mesh each supply only a `Discretisation`.
"""
