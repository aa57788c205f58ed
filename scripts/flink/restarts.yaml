# Added to config.yaml for the second job server. Batch jobs ignore Beam's
# --number_of_execution_retries, so restarts are a setting of the cluster.
restart-strategy.type: fixed-delay
restart-strategy.fixed-delay.attempts: 3
restart-strategy.fixed-delay.delay: 1 s
# Beam replaces a dead worker only after every task of the job has let go of it.
jobmanager.execution.failover-strategy: full
