apiVersion: v2
name: sei-token-broker
description: Keeps SEI API credentials in one place and hands OAuth tokens to the services that need them
type: application
version: 0.1.0
appVersion: 0.1.0
# The first to have `preStop.sleep` on by default.
kubeVersion: ">=1.30.0-0"
