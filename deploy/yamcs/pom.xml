<?xml version="1.0" encoding="UTF-8"?>
<!-- Only lists the jars that server.sh fetches. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>boresight</groupId>
  <artifactId>yamcs</artifactId>
  <version>1</version>
  <packaging>pom</packaging>
  <dependencies>
    <dependency>
      <groupId>org.yamcs</groupId>
      <artifactId>yamcs-core</artifactId>
      <version>5.13.0</version>
    </dependency>
  </dependencies>
</project>
