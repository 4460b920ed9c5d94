wildcard_constraints:
    key=KEY,


onstart:
    plan.start()


onsuccess:
    plan.finish()


onerror:
    plan.fail()
