# Written by `tieline deploy`. `docker-compose up` runs it and leaves the result in runs/compose.
# setup makes the keys and the folders, and ends before any party starts. It alone is root.
# If `up` stops there, `docker-compose logs setup` says why.
# Each party sees the public terms, its own data, its own key and its own output folder.
# summary waits for the parties, prints the outcome and writes the report.
# `docker-compose run --rm summary` runs it all too, and exits with the run's own code.
# With TIELINE_UNSEALED=1 before either command, the rounds are open.
x-confined: &confined
  image: tieline:0.2.0
  pull_policy: never
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ['no-new-privileges:true']
  user: "${TIELINE_USER:-10001:10001}"
  environment:
    TIELINE_SEALED: "${TIELINE_SEALED:-}"
    TIELINE_UNSEALED: "${TIELINE_UNSEALED:-}"
  depends_on:
    setup:
      condition: service_completed_successfully
services:
  setup:
    image: tieline:0.2.0
    pull_policy: never
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    build:
      context: "."
    user: "0:0"
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
    network_mode: none
    environment:
      TIELINE_RESUME: "${TIELINE_RESUME:-}"
    command: [container-setup, "--user=${TIELINE_USER:-10001:10001}", --keys=/keys, /scenario/scenario.toml, runs/compose]
    volumes:
      - ./scenarios/cases/ieee118/scenario.toml:/scenario/scenario.toml:ro
      - ./runs:/runs
      - key-coordinator:/keys/coordinator
      - key-iso:/keys/iso
      - key-disco01:/keys/disco01
      - key-disco02:/keys/disco02
      - key-disco03:/keys/disco03
      - key-disco04:/keys/disco04
      - key-disco05:/keys/disco05
      - key-disco06:/keys/disco06
      - key-disco07:/keys/disco07
      - key-disco08:/keys/disco08
      - key-disco09:/keys/disco09
      - key-disco10:/keys/disco10
      - key-disco11:/keys/disco11
      - key-disco12:/keys/disco12
      - key-disco13:/keys/disco13
      - key-disco14:/keys/disco14
      - key-disco15:/keys/disco15
      - key-disco16:/keys/disco16
      - key-disco17:/keys/disco17
      - key-disco18:/keys/disco18
      - key-disco19:/keys/disco19
      - key-disco20:/keys/disco20
      - key-disco21:/keys/disco21
      - key-disco22:/keys/disco22
      - key-disco23:/keys/disco23
      - key-disco24:/keys/disco24
      - key-disco25:/keys/disco25
      - key-disco26:/keys/disco26
      - key-disco27:/keys/disco27
      - key-disco28:/keys/disco28
      - key-disco29:/keys/disco29
      - key-disco30:/keys/disco30
  coordinator:
    <<: *confined
    command: [coordinator, --out=runs/compose, --keys=/keys, --deadline=240, '--listen=0.0.0.0:5757', /scenario/scenario.toml]
    networks: [parties]
    volumes:
      - ./scenarios/cases/ieee118/scenario.toml:/scenario/scenario.toml:ro
      - key-coordinator:/keys:ro
      - ./runs/compose/coordinator:/runs/compose/coordinator
  iso:
    <<: *confined
    command: [agent, --out=runs/compose, --keys=/keys, --deadline=240, --data=/data, '--connect=coordinator:5757', --, /scenario/scenario.toml, iso]
    networks: [parties]
    volumes:
      - ./scenarios/cases/ieee118/scenario.toml:/scenario/scenario.toml:ro
      - ./scenarios/cases/ieee118/iso:/data:ro
      - key-iso:/keys:ro
      - ./runs/compose/iso:/runs/compose/iso
  disco01:
    <<: *confined
    command: [agent, --out=runs/compose, --keys=/keys, --deadline=240, --data=/data, '--connect=coordinator:5757', --, /scenario/scenario.toml, disco01]
    networks: [parties]
    volumes:
      - ./scenarios/cases/ieee118/scenario.toml:/scenario/scenario.toml:ro
      - ./scenarios/cases/ieee118/disco01:/data:ro
      - key-disco01:/keys:ro
      - ./runs/compose/disco01:/runs/compose/disco01
  disco02:
    <<: *confined
    command: [agent, --out=runs/compose, --keys=/keys, --deadline=240, --data=/data, '--connect=coordinator:5757', --, /scenario/scenario.toml, disco02]
    networks: [parties]
    volumes:
      - ./scenarios/cases/ieee118/scenario.toml:/scenario/scenario.toml:ro
      - ./scenarios/cases/ieee118/disco02:/data:ro
      - key-disco02:/keys:ro
      - ./runs/compose/disco02:/runs/compose/disco02
  disco03:
    <<: *confined
    command: [agent, --out=runs/compose, --keys=/keys, --deadline=240, --data=/data, '--connect=coordinator:5757', --, /scenario/scenario.toml, disco03]
    networks: [parties]
    volumes:
      - ./scenarios/cases/ieee118/scenario.toml:/scenario/scenario.toml:ro
      - ./scenarios/cases/ieee118/disco03:/data:ro
      - key-disco03:/keys:ro
      - ./runs/compose/disco03:/runs/compose/disco03
  disco04:
    <<: *confined
    command: [agent, --out=runs/compose, --keys=/keys, --deadline=240, --data=/data, '--connect=coordinator:5757', --, /scenario/scenario.toml, disco04]
    networks: [parties]
    volumes:
      - ./scenarios/cases/ieee118/scenario.toml:/scenario/scenario.toml:ro
      - ./scenarios/cases/ieee118/disco04:/data:ro
      - key-disco04:/keys:ro
      - ./runs/compose/disco04:/runs/compose/disco04
  disco05:
    <<: *confined
    command: [agent, --out=runs/compose, --keys=/keys, --deadline=240, --data=/data, '--connect=coordinator:5757', --, /scenario/scenario.toml, disco05]
    networks: [parties]
    volumes:
      - ./scenarios/cases/ieee118/scenario.toml:/scenario/scenario.toml:ro
      - ./scenarios/cases/ieee118/disco05:/data:ro
      - key-disco05:/keys:ro
      - ./runs/compose/disco05:/runs/compose/disco05
  disco06:
    <<: *confined
    command: [agent, --out=runs/compose, --keys=/keys, --deadline=240, --data=/data, '--connect=coordinator:5757', --, /scenario/scenario.toml, disco06]
    networks: [parties]
    volumes:
      - ./scenarios/cases/ieee118/scenario.toml:/scenario/scenario.toml:ro
      - ./scenarios/cases/ieee118/disco06:/data:ro
      - key-disco06:/keys:ro
      - ./runs/compose/disco06:/runs/compose/disco06
  disco07:
    <<: *confined
    command: [agent, --out=runs/compose, --keys=/keys, --deadline=240, --data=/data, '--connect=coordinator:5757', --, /scenario/scenario.toml, disco07]
    networks: [parties]
    volumes:
      - ./scenarios/cases/ieee118/scenario.toml:/scenario/scenario.toml:ro
      - ./scenarios/cases/ieee118/disco07:/data:ro
      - key-disco07:/keys:ro
      - ./runs/compose/disco07:/runs/compose/disco07
  disco08:
    <<: *confined
    command: [agent, --out=runs/compose, --keys=/keys, --deadline=240, --data=/data, '--connect=coordinator:5757', --, /scenario/scenario.toml, disco08]
    networks: [parties]
    volumes:
      - ./scenarios/cases/ieee118/scenario.toml:/scenario/scenario.toml:ro
      - ./scenarios/cases/ieee118/disco08:/data:ro
      - key-disco08:/keys:ro
      - ./runs/compose/disco08:/runs/compose/disco08
  disco09:
    <<: *confined
    command: [agent, --out=runs/compose, --keys=/keys, --deadline=240, --data=/data, '--connect=coordinator:5757', --, /scenario/scenario.toml, disco09]
    networks: [parties]
    volumes:
      - ./scenarios/cases/ieee118/scenario.toml:/scenario/scenario.toml:ro
      - ./scenarios/cases/ieee118/disco09:/data:ro
      - key-disco09:/keys:ro
      - ./runs/compose/disco09:/runs/compose/disco09
  disco10:
    <<: *confined
    command: [agent, --out=runs/compose, --keys=/keys, --deadline=240, --data=/data, '--connect=coordinator:5757', --, /scenario/scenario.toml, disco10]
    networks: [parties]
    volumes:
      - ./scenarios/cases/ieee118/scenario.toml:/scenario/scenario.toml:ro
      - ./scenarios/cases/ieee118/disco10:/data:ro
      - key-disco10:/keys:ro
      - ./runs/compose/disco10:/runs/compose/disco10
  disco11:
    <<: *confined
    command: [agent, --out=runs/compose, --keys=/keys, --deadline=240, --data=/data, '--connect=coordinator:5757', --, /scenario/scenario.toml, disco11]
    networks: [parties]
    volumes:
      - ./scenarios/cases/ieee118/scenario.toml:/scenario/scenario.toml:ro
      - ./scenarios/cases/ieee118/disco11:/data:ro
      - key-disco11:/keys:ro
      - ./runs/compose/disco11:/runs/compose/disco11
  disco12:
    <<: *confined
    command: [agent, --out=runs/compose, --keys=/keys, --deadline=240, --data=/data, '--connect=coordinator:5757', --, /scenario/scenario.toml, disco12]
    networks: [parties]
    volumes:
      - ./scenarios/cases/ieee118/scenario.toml:/scenario/scenario.toml:ro
      - ./scenarios/cases/ieee118/disco12:/data:ro
      - key-disco12:/keys:ro
      - ./runs/compose/disco12:/runs/compose/disco12
  disco13:
    <<: *confined
    command: [agent, --out=runs/compose, --keys=/keys, --deadline=240, --data=/data, '--connect=coordinator:5757', --, /scenario/scenario.toml, disco13]
    networks: [parties]
    volumes:
      - ./scenarios/cases/ieee118/scenario.toml:/scenario/scenario.toml:ro
      - ./scenarios/cases/ieee118/disco13:/data:ro
      - key-disco13:/keys:ro
      - ./runs/compose/disco13:/runs/compose/disco13
  disco14:
    <<: *confined
    command: [agent, --out=runs/compose, --keys=/keys, --deadline=240, --data=/data, '--connect=coordinator:5757', --, /scenario/scenario.toml, disco14]
    networks: [parties]
    volumes:
      - ./scenarios/cases/ieee118/scenario.toml:/scenario/scenario.toml:ro
      - ./scenarios/cases/ieee118/disco14:/data:ro
      - key-disco14:/keys:ro
      - ./runs/compose/disco14:/runs/compose/disco14
  disco15:
    <<: *confined
    command: [agent, --out=runs/compose, --keys=/keys, --deadline=240, --data=/data, '--connect=coordinator:5757', --, /scenario/scenario.toml, disco15]
    networks: [parties]
    volumes:
      - ./scenarios/cases/ieee118/scenario.toml:/scenario/scenario.toml:ro
      - ./scenarios/cases/ieee118/disco15:/data:ro
      - key-disco15:/keys:ro
      - ./runs/compose/disco15:/runs/compose/disco15
  disco16:
    <<: *confined
    command: [agent, --out=runs/compose, --keys=/keys, --deadline=240, --data=/data, '--connect=coordinator:5757', --, /scenario/scenario.toml, disco16]
    networks: [parties]
    volumes:
      - ./scenarios/cases/ieee118/scenario.toml:/scenario/scenario.toml:ro
      - ./scenarios/cases/ieee118/disco16:/data:ro
      - key-disco16:/keys:ro
      - ./runs/compose/disco16:/runs/compose/disco16
  disco17:
    <<: *confined
    command: [agent, --out=runs/compose, --keys=/keys, --deadline=240, --data=/data, '--connect=coordinator:5757', --, /scenario/scenario.toml, disco17]
    networks: [parties]
    volumes:
      - ./scenarios/cases/ieee118/scenario.toml:/scenario/scenario.toml:ro
      - ./scenarios/cases/ieee118/disco17:/data:ro
      - key-disco17:/keys:ro
      - ./runs/compose/disco17:/runs/compose/disco17
  disco18:
    <<: *confined
    command: [agent, --out=runs/compose, --keys=/keys, --deadline=240, --data=/data, '--connect=coordinator:5757', --, /scenario/scenario.toml, disco18]
    networks: [parties]
    volumes:
      - ./scenarios/cases/ieee118/scenario.toml:/scenario/scenario.toml:ro
      - ./scenarios/cases/ieee118/disco18:/data:ro
      - key-disco18:/keys:ro
      - ./runs/compose/disco18:/runs/compose/disco18
  disco19:
    <<: *confined
    command: [agent, --out=runs/compose, --keys=/keys, --deadline=240, --data=/data, '--connect=coordinator:5757', --, /scenario/scenario.toml, disco19]
    networks: [parties]
    volumes:
      - ./scenarios/cases/ieee118/scenario.toml:/scenario/scenario.toml:ro
      - ./scenarios/cases/ieee118/disco19:/data:ro
      - key-disco19:/keys:ro
      - ./runs/compose/disco19:/runs/compose/disco19
  disco20:
    <<: *confined
    command: [agent, --out=runs/compose, --keys=/keys, --deadline=240, --data=/data, '--connect=coordinator:5757', --, /scenario/scenario.toml, disco20]
    networks: [parties]
    volumes:
      - ./scenarios/cases/ieee118/scenario.toml:/scenario/scenario.toml:ro
      - ./scenarios/cases/ieee118/disco20:/data:ro
      - key-disco20:/keys:ro
      - ./runs/compose/disco20:/runs/compose/disco20
  disco21:
    <<: *confined
    command: [agent, --out=runs/compose, --keys=/keys, --deadline=240, --data=/data, '--connect=coordinator:5757', --, /scenario/scenario.toml, disco21]
    networks: [parties]
    volumes:
      - ./scenarios/cases/ieee118/scenario.toml:/scenario/scenario.toml:ro
      - ./scenarios/cases/ieee118/disco21:/data:ro
      - key-disco21:/keys:ro
      - ./runs/compose/disco21:/runs/compose/disco21
  disco22:
    <<: *confined
    command: [agent, --out=runs/compose, --keys=/keys, --deadline=240, --data=/data, '--connect=coordinator:5757', --, /scenario/scenario.toml, disco22]
    networks: [parties]
    volumes:
      - ./scenarios/cases/ieee118/scenario.toml:/scenario/scenario.toml:ro
      - ./scenarios/cases/ieee118/disco22:/data:ro
      - key-disco22:/keys:ro
      - ./runs/compose/disco22:/runs/compose/disco22
  disco23:
    <<: *confined
    command: [agent, --out=runs/compose, --keys=/keys, --deadline=240, --data=/data, '--connect=coordinator:5757', --, /scenario/scenario.toml, disco23]
    networks: [parties]
    volumes:
      - ./scenarios/cases/ieee118/scenario.toml:/scenario/scenario.toml:ro
      - ./scenarios/cases/ieee118/disco23:/data:ro
      - key-disco23:/keys:ro
      - ./runs/compose/disco23:/runs/compose/disco23
  disco24:
    <<: *confined
    command: [agent, --out=runs/compose, --keys=/keys, --deadline=240, --data=/data, '--connect=coordinator:5757', --, /scenario/scenario.toml, disco24]
    networks: [parties]
    volumes:
      - ./scenarios/cases/ieee118/scenario.toml:/scenario/scenario.toml:ro
      - ./scenarios/cases/ieee118/disco24:/data:ro
      - key-disco24:/keys:ro
      - ./runs/compose/disco24:/runs/compose/disco24
  disco25:
    <<: *confined
    command: [agent, --out=runs/compose, --keys=/keys, --deadline=240, --data=/data, '--connect=coordinator:5757', --, /scenario/scenario.toml, disco25]
    networks: [parties]
    volumes:
      - ./scenarios/cases/ieee118/scenario.toml:/scenario/scenario.toml:ro
      - ./scenarios/cases/ieee118/disco25:/data:ro
      - key-disco25:/keys:ro
      - ./runs/compose/disco25:/runs/compose/disco25
  disco26:
    <<: *confined
    command: [agent, --out=runs/compose, --keys=/keys, --deadline=240, --data=/data, '--connect=coordinator:5757', --, /scenario/scenario.toml, disco26]
    networks: [parties]
    volumes:
      - ./scenarios/cases/ieee118/scenario.toml:/scenario/scenario.toml:ro
      - ./scenarios/cases/ieee118/disco26:/data:ro
      - key-disco26:/keys:ro
      - ./runs/compose/disco26:/runs/compose/disco26
  disco27:
    <<: *confined
    command: [agent, --out=runs/compose, --keys=/keys, --deadline=240, --data=/data, '--connect=coordinator:5757', --, /scenario/scenario.toml, disco27]
    networks: [parties]
    volumes:
      - ./scenarios/cases/ieee118/scenario.toml:/scenario/scenario.toml:ro
      - ./scenarios/cases/ieee118/disco27:/data:ro
      - key-disco27:/keys:ro
      - ./runs/compose/disco27:/runs/compose/disco27
  disco28:
    <<: *confined
    command: [agent, --out=runs/compose, --keys=/keys, --deadline=240, --data=/data, '--connect=coordinator:5757', --, /scenario/scenario.toml, disco28]
    networks: [parties]
    volumes:
      - ./scenarios/cases/ieee118/scenario.toml:/scenario/scenario.toml:ro
      - ./scenarios/cases/ieee118/disco28:/data:ro
      - key-disco28:/keys:ro
      - ./runs/compose/disco28:/runs/compose/disco28
  disco29:
    <<: *confined
    command: [agent, --out=runs/compose, --keys=/keys, --deadline=240, --data=/data, '--connect=coordinator:5757', --, /scenario/scenario.toml, disco29]
    networks: [parties]
    volumes:
      - ./scenarios/cases/ieee118/scenario.toml:/scenario/scenario.toml:ro
      - ./scenarios/cases/ieee118/disco29:/data:ro
      - key-disco29:/keys:ro
      - ./runs/compose/disco29:/runs/compose/disco29
  disco30:
    <<: *confined
    command: [agent, --out=runs/compose, --keys=/keys, --deadline=240, --data=/data, '--connect=coordinator:5757', --, /scenario/scenario.toml, disco30]
    networks: [parties]
    volumes:
      - ./scenarios/cases/ieee118/scenario.toml:/scenario/scenario.toml:ro
      - ./scenarios/cases/ieee118/disco30:/data:ro
      - key-disco30:/keys:ro
      - ./runs/compose/disco30:/runs/compose/disco30
  summary:
    <<: *confined
    command: [container-summary, --deadline=240, runs/compose]
    network_mode: none
    volumes:
      - ./runs/compose:/runs/compose
    depends_on:
      setup:
        condition: service_completed_successfully
      coordinator:
        condition: service_started
      iso:
        condition: service_started
      disco01:
        condition: service_started
      disco02:
        condition: service_started
      disco03:
        condition: service_started
      disco04:
        condition: service_started
      disco05:
        condition: service_started
      disco06:
        condition: service_started
      disco07:
        condition: service_started
      disco08:
        condition: service_started
      disco09:
        condition: service_started
      disco10:
        condition: service_started
      disco11:
        condition: service_started
      disco12:
        condition: service_started
      disco13:
        condition: service_started
      disco14:
        condition: service_started
      disco15:
        condition: service_started
      disco16:
        condition: service_started
      disco17:
        condition: service_started
      disco18:
        condition: service_started
      disco19:
        condition: service_started
      disco20:
        condition: service_started
      disco21:
        condition: service_started
      disco22:
        condition: service_started
      disco23:
        condition: service_started
      disco24:
        condition: service_started
      disco25:
        condition: service_started
      disco26:
        condition: service_started
      disco27:
        condition: service_started
      disco28:
        condition: service_started
      disco29:
        condition: service_started
      disco30:
        condition: service_started
networks:
  parties:
    internal: true
volumes:
  key-coordinator: {}
  key-iso: {}
  key-disco01: {}
  key-disco02: {}
  key-disco03: {}
  key-disco04: {}
  key-disco05: {}
  key-disco06: {}
  key-disco07: {}
  key-disco08: {}
  key-disco09: {}
  key-disco10: {}
  key-disco11: {}
  key-disco12: {}
  key-disco13: {}
  key-disco14: {}
  key-disco15: {}
  key-disco16: {}
  key-disco17: {}
  key-disco18: {}
  key-disco19: {}
  key-disco20: {}
  key-disco21: {}
  key-disco22: {}
  key-disco23: {}
  key-disco24: {}
  key-disco25: {}
  key-disco26: {}
  key-disco27: {}
  key-disco28: {}
  key-disco29: {}
  key-disco30: {}
