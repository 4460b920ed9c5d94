wildcard_constraints:
    key=r"\w+-[0-9a-f]+",


onstart:
    plan.start(workflow)


onsuccess:
    plan.tidy()


onerror:
    plan.explain_failure()
