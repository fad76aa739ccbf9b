"""Tests of the chart and the operator against a real kube-apiserver, with a stand-in kubelet."""
