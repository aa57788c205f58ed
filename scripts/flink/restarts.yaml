# Added to config.yaml for the second job server. Batch jobs ignore Beam's
# --number_of_execution_retries, so restarts are a setting of the cluster.
restart-strategy.type: fixed-delay
restart-strategy.fixed-delay.attempts: 12
restart-strategy.fixed-delay.delay: 5 s
# Beam replaces a dead worker only after every task of the job has let go of it.
jobmanager.execution.failover-strategy: full
# A restart that comes before Beam has let go of a dead worker is handed that worker, and fails too.
