"""The engine of exploring: one clean run, then one run for each way that its wire can go wrong.

It imports no pytest. It asks one thing of its users, the pytest plugin and `fusetty explore`:
run this case, and say what happened.
"""
