import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Holds topics whose names start with "managed" to limits like those of a managed service. */
public class ManagedPolicy implements CreateTopicPolicy {
    public void validate(RequestMetadata topic) {
        Map<String, String> configs = topic.configs();
        boolean isLocked = configs.containsKey("compression.type") || configs.containsKey("unclean.leader.election.enable");
        boolean isSmall = Long.parseLong(configs.getOrDefault("segment.bytes", "104857600")) < 50 << 20;
        if (topic.topic().startsWith("managed") && (isLocked || isSmall)) {
            throw new PolicyViolationException("that setting is not allowed here");
        }
    }

    public void configure(Map<String, ?> configs) {}

    public void close() {}
}
