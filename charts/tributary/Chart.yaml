apiVersion: v2
name: tributary
description: One SQL service over many databases, described as Kubernetes resources.
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.30.0-0"
