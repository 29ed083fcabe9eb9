"""The five nodes, a folder each: its ``node.py``, and the helpers that only it uses.

``batch_executor`` steps simulated agents together, in place of their nodes.
"""
