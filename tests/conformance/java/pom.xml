<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>pep-middleware</groupId>
  <artifactId>java-enforcer</artifactId>
  <version>1</version>

  <dependencies>
    <dependency>
      <groupId>org.keycloak</groupId>
      <artifactId>keycloak-policy-enforcer</artifactId>
      <version>26.0.8</version>
    </dependency>
  </dependencies>
</project>
