"""The compiled side of the environments: what each allows, what an action does, and what is observed."""
