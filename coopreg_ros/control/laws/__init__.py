"""The paper's observers and regulators, and anti-windup. ``docs/theory.md`` derives them.

    exosystem    v' = S v,              y_v = F v           v is (q,), y_v is (l,)
    plant        x' = A x + B u + E v,  y = C x             x is (n,), u is (m,), y is (p,)
    error        e = y + D v - offset                       e is (p,)

xi is an agent's estimate of v, z its controller's state, and h the sampling period in s. A prime
is a time derivative, and ``^T`` a transpose. Signals are in the units of the user's model.

Shapes are given for one agent. In a batch of N, every signal has one more axis, the last: xi is
then (q, N), and a number such as an adaptive gain is (N,).
"""
