# Added to config.yaml for the second job server. Batch jobs ignore Beam's
# --number_of_execution_retries, so restarts are a setting of the cluster.
#
# A restart may be handed the dead worker until that expires, and then fails too. So attempts times
# delay must be well above the job's --environment_expiration_millis.
restart-strategy.type: fixed-delay
restart-strategy.fixed-delay.attempts: 30
restart-strategy.fixed-delay.delay: 5 s
# Beam replaces a dead worker at once only if every task of the job lets go of it.
jobmanager.execution.failover-strategy: full
