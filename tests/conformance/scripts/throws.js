$evaluation.grant();
throw new Error("broken on purpose");
