"""The machinery under the two environments: the walkers' state, and links drawn ahead of them.

`env.py` states the MDP. Three words recur here. A *path* is one of the parallel environments. A
*trail* is one episode's random instance: all its links. The *ground* is the channel model.
"""
