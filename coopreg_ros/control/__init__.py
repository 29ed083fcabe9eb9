"""The running laws: state and samples in, state and input out.

Each is written once, over an optional last axis that counts agents. A node passes plain
vectors. The simulator passes a column an agent, which keeps NumPy's inner loops long.
"""
