"""Many runs of one study, with some settings varied: planning, driving and reading them."""
