const { proxyActivities } = require("@temporalio/workflow");

const { shout } = proxyActivities({ startToCloseTimeout: "1 minute" });

exports.transcribe = (text) => shout(text);
