"""Integer linear models, and the code that solves them with OR-Tools.

The package has the method `compact`, which is exact for every rule of the problem, and what all methods that solve such
a model share: the model builder, the solver back ends, and the handling of time, memory and options.
"""
