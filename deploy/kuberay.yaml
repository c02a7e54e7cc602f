# KubeRay runs the Ray cluster, and the gateway serves from it. Push the image, name it below, then:
#   deploy/make-secrets.sh secrets caboum farm.example.org
#   kubectl create secret generic caboum --from-file=secrets/token --from-file=secrets/farm.crt --from-file=secrets/farm.key
#   kubectl create secret generic caboum-ray --from-file=auth_token=secrets/ray-token
#   kubectl apply --filename deploy/kuberay.yaml
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: caboum
spec:
  rayVersion: "2.61.0"
  authOptions: {mode: token, secretName: caboum-ray}
  headGroupSpec:
    rayStartParams: {num-cpus: "0", include-dashboard: "false", node-ip-address: $POD_IP}
    template:
      metadata:
        labels: {app.kubernetes.io/part-of: caboum}
      spec:
        containers:
          - name: ray
            image: &image caboum:0.1.0
            env: &ray-variables
              - name: POD_IP
                valueFrom: {fieldRef: {fieldPath: status.podIP}}
              # As on a farm's own Ray: a silent node is given up in about 20 s.
              - {name: RAY_health_check_period_ms, value: "1000"}
              - {name: RAY_health_check_timeout_ms, value: "4000"}
              - {name: RAY_health_check_failure_threshold, value: "4"}
            ports:
              - {name: gcs-server, containerPort: 6379}
            resources:
              limits: {cpu: "1", memory: 4Gi}
            # KubeRay's own probes ask the dashboard, which plain ray does not have.
            readinessProbe: &head-probe {tcpSocket: {port: 6379}, initialDelaySeconds: 15}
            livenessProbe: *head-probe
  workerGroupSpecs:
    - groupName: workers
      replicas: 2
      minReplicas: 0
      maxReplicas: 100
      rayStartParams: {node-manager-port: "6380", node-ip-address: $POD_IP}
      template:
        metadata:
          labels: {app.kubernetes.io/part-of: caboum}
        spec:
          containers:
            - name: ray
              image: *image
              env: *ray-variables
              resources:
                limits: {cpu: "4", memory: 8Gi}
              readinessProbe: &worker-probe {tcpSocket: {port: 6380}, initialDelaySeconds: 15}
              livenessProbe: *worker-probe
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: caboum-gateway
spec:
  replicas: 1
  strategy: {type: Recreate}  # one farm at a time opens the job store
  selector:
    matchLabels: {app.kubernetes.io/name: caboum-gateway}
  template:
    metadata:
      labels: {app.kubernetes.io/name: caboum-gateway, app.kubernetes.io/part-of: caboum}
    spec:
      securityContext: {runAsNonRoot: true, fsGroup: 1000, fsGroupChangePolicy: OnRootMismatch}
      containers:
        - name: gateway
          image: caboum:0.1.0
          args:
            - farm
            - up
            - --ray-address=caboum-head-svc:6379
            - --host=0.0.0.0
            - --state=/var/lib/caboum/state
            - --tls-cert=/etc/caboum/farm.crt
            - --tls-key=/etc/caboum/farm.key
          env:
            - {name: CAB_TOKEN_FILE, value: /etc/caboum/token}
            - name: RAY_AUTH_TOKEN
              valueFrom: {secretKeyRef: {name: caboum-ray, key: auth_token}}
          ports:
            - {name: flight, containerPort: 8815}
          readinessProbe: {tcpSocket: {port: flight}}
          resources:
            limits: {cpu: "2", memory: 8Gi}
          volumeMounts:
            - {name: state, mountPath: /var/lib/caboum}
            - {name: secrets, mountPath: /etc/caboum, readOnly: true}
            - {name: shared-memory, mountPath: /dev/shm}
      volumes:
        - {name: state, persistentVolumeClaim: {claimName: caboum-state}}
        - {name: secrets, secret: {secretName: caboum, defaultMode: 0440}}
        - {name: shared-memory, emptyDir: {medium: Memory}}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: caboum-state
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 20Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: caboum
spec:
  selector: {app.kubernetes.io/name: caboum-gateway}
  ports:
    - {name: flight, port: 8815}
---
# Ray's ports are for the farm's own pods. Others reach the gateway alone.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: caboum
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/part-of: caboum}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/part-of: caboum}
    - ports:
        - {port: 8815}
