<?xml version="1.0" encoding="UTF-8"?>
<!-- Names the Solr that the tests run. Its test framework brings the server and a way to embed it. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>dev.tributary</groupId>
  <artifactId>solr-server</artifactId>
  <version>1</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.solr</groupId>
      <artifactId>solr-test-framework</artifactId>
      <version>9.8.1</version>
    </dependency>
  </dependencies>
</project>
