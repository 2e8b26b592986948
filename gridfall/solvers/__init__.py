"""HiGHS and Ipopt back ends for Pyomo models, and the loops that add cuts to them."""
