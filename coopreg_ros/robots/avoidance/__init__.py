"""Collision avoidance: a local planner proposes, and the safety filter has the last word."""
