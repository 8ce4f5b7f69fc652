"""The name under which job scripts of release 0.1.0 call `evorc.cluster.job_queries`."""

from evorc.cluster.job_queries import main

main()
