"""The simulated world, which alone holds the true channel while a link runs."""
