"""Branch and cut on the Pyomo model, with every plan judged by the exact load flow."""
