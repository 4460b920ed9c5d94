# Every job runs in the environment that holds trialpool itself.
ENVIRONMENT = sys.prefix


wildcard_constraints:
    key=r"\w+-[0-9a-f]+",


onstart:
    plan.start()


onsuccess:
    plan.tidy()


onerror:
    plan.explain_failure()
